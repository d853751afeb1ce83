<!-- An invented arm with the usual layout of shoulder, elbow and wrist. Its meshes do not exist. -->
<robot name="Arm of seven joints">
  <link name="link0"><collision><geometry><mesh filename="package://arm/link0.stl"/></geometry></collision></link>
  <link name="link1">
    <inertial>
      <origin xyz="-0.0366 0.0347 0.0317"/><mass value="4.9"/>
      <inertia ixx="0.0324" iyy="0.0352" izz="0.0245" ixy="0.001" ixz="0.0019" iyz="-0.0027"/>
    </inertial>
    <collision><geometry><mesh filename="package://arm/link1.stl"/></geometry></collision>
  </link>
  <joint name="joint1" type="revolute">
    <parent link="link0"/><child link="link1"/><origin xyz="0 0 0.33" rpy="0 0 0"/><axis xyz="0 0 1"/>
    <limit lower="-2.8" upper="2.8" effort="90" velocity="2.5"/><dynamics damping="0.1"/>
  </joint>
  <link name="link2">
    <inertial>
      <origin xyz="-0.0472 0.0336 -0.0081"/><mass value="2.6"/>
      <inertia ixx="0.0204" iyy="0.0156" izz="0.013" ixy="0.0008" ixz="-0.0009" iyz="0.0015"/>
    </inertial>
    <collision><geometry><mesh filename="package://arm/link2.stl"/></geometry></collision>
  </link>
  <joint name="joint2" type="revolute">
    <parent link="link1"/><child link="link2"/><origin xyz="0 0 0" rpy="-1.5708 0 0"/><axis xyz="0 0 1"/>
    <limit lower="-2.8" upper="2.8" effort="90" velocity="2.5"/><dynamics damping="0.1"/>
  </joint>
  <link name="link3">
    <inertial>
      <origin xyz="0.0401 -0.0469 -0.0569"/><mass value="3.2"/>
      <inertia ixx="0.0234" iyy="0.0264" izz="0.0156" ixy="-0.0012" ixz="-0.0003" iyz="-0.002"/>
    </inertial>
    <collision><geometry><mesh filename="package://arm/link3.stl"/></geometry></collision>
  </link>
  <joint name="joint3" type="revolute">
    <parent link="link2"/><child link="link3"/><origin xyz="0 -0.32 0" rpy="1.5708 0 0"/><axis xyz="0 0 1"/>
    <limit lower="-2.8" upper="2.8" effort="90" velocity="2.5"/><dynamics damping="0.1"/>
  </joint>
  <link name="link4">
    <inertial>
      <origin xyz="-0.0278 -0.0062 -0.0005"/><mass value="3.5"/>
      <inertia ixx="0.023" iyy="0.0229" izz="0.0161" ixy="-0.0002" ixz="-0.001" iyz="-0.0022"/>
    </inertial>
    <collision><geometry><mesh filename="package://arm/link4.stl"/></geometry></collision>
  </link>
  <joint name="joint4" type="revolute">
    <parent link="link3"/><child link="link4"/><origin xyz="0.08 0 0" rpy="1.5708 0 0"/><axis xyz="0 0 1"/>
    <limit lower="-3" upper="-0.1" effort="90" velocity="2.5"/><dynamics damping="0.1"/>
  </joint>
  <link name="link5">
    <inertial>
      <origin xyz="0.0338 0.0056 0.0171"/><mass value="1.2"/>
      <inertia ixx="0.0077" iyy="0.0101" izz="0.0069" ixy="-0.0006" ixz="-0.0003" iyz="0.0004"/>
    </inertial>
    <collision><geometry><mesh filename="package://arm/link5.stl"/></geometry></collision>
  </link>
  <joint name="joint5" type="revolute">
    <parent link="link4"/><child link="link5"/><origin xyz="-0.08 0.38 0" rpy="-1.5708 0 0"/><axis xyz="0 0 1"/>
    <limit lower="-2.8" upper="2.8" effort="12" velocity="2.5"/><dynamics damping="0.1"/>
  </joint>
  <link name="link6">
    <inertial>
      <origin xyz="0.0211 0.0436 -0.0093"/><mass value="1.6"/>
      <inertia ixx="0.0128" iyy="0.0122" izz="0.0076" ixy="0.0002" ixz="0.0008" iyz="0.0007"/>
    </inertial>
    <collision><geometry><mesh filename="package://arm/link6.stl"/></geometry></collision>
  </link>
  <joint name="joint6" type="revolute">
    <parent link="link5"/><child link="link6"/><origin xyz="0 0 0" rpy="1.5708 0 0"/><axis xyz="0 0 1"/>
    <limit lower="-2.8" upper="2.8" effort="12" velocity="2.5"/><dynamics damping="0.1"/>
  </joint>
  <link name="link7">
    <inertial>
      <origin xyz="0.0005 0.0089 -0.0559"/><mass value="0.7"/>
      <inertia ixx="0.0046" iyy="0.0055" izz="0.0035" ixy="-0.0003" ixz="0.0" iyz="0.0002"/>
    </inertial>
    <collision><geometry><mesh filename="package://arm/link7.stl"/></geometry></collision>
  </link>
  <joint name="joint7" type="revolute">
    <parent link="link6"/><child link="link7"/><origin xyz="0.09 0 0" rpy="1.5708 0 0"/><axis xyz="0 0 1"/>
    <limit lower="-2.8" upper="2.8" effort="12" velocity="2.5"/><dynamics damping="0.1"/>
  </joint>
  <link name="payload">
    <inertial><origin xyz="0 0 0.05"/><mass value="1"/><inertia ixx="0.002" iyy="0.002" izz="0.001" ixy="0" ixz="0" iyz="0"/></inertial>
    <visual><geometry><mesh filename="package://arm/payload.dae"/></geometry></visual>
  </link>
  <joint name="flange" type="fixed"><parent link="link7"/><child link="payload"/><origin xyz="0 0 0.11"/></joint>
</robot>
